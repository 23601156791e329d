"""What trains the methods: the loop, its precision, faster twin networks, and runs of beats."""
