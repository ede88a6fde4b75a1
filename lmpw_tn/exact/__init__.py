"""Dense Gibbs states and ground states, and the semidefinite program that checks them."""
