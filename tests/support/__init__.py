"""What several test modules share: peers, phantoms and public data."""
