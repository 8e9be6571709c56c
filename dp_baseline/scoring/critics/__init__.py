"""How far a learned value function lies from the true one."""
