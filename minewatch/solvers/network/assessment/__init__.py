"""How well the installed sensors locate and detect."""
