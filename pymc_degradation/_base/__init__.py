"""What every folder may use: argument checks, errors, printing, and help with graphs."""
