Study=simulate=None
