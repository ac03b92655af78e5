"""What the hosts' adapters share."""
