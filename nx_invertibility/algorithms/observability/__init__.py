"""Strong observability: what the sensors determine if the initial state is unknown too."""
