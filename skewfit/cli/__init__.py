"""The shell: it parses the declared options, calls the public function of the same name, and writes."""
