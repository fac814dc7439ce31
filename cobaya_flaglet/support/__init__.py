"""Utilities with no science in them: error messages, settings, files, processes and memory."""
