"""The records that every stage shares: plant, law, integers and design."""
