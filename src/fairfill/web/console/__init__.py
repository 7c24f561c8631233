"""The console follows the topics from outside the service, and writes nothing."""
