"""The running program: its loop, its choice of source, its sinks, replay and the demo."""
