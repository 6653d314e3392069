"""Tables, model files, configs and results, in and out."""
