"""What the rest stands on, with no science in it: messages, settings, files, processes and memory."""
