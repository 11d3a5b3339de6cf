"""How far each prediction can be believed. These are estimates, and no proof rests on them."""
