"""Sensor placement: one public function in each module, and the arguments that they share."""
