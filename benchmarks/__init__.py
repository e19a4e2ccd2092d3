"""Speed and memory, each as a ratio within one run. Each module opens with its command."""
