from .examples import eleven_node_example as eleven_node_example
from .examples import protein_cascade as protein_cascade
from .fetching import fetch as fetch
from .paper_networks import catalogue as catalogue
