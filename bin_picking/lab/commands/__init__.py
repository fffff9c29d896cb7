"""The subcommands of `bin-picking` that train or simulate."""
