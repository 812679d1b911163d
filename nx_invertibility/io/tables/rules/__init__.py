"""The rules by which an edge table is accepted, corrected or refused. `order` lists them."""
