"""What the stages of a slot share: a measurement, the channel, the queues and a decision."""
