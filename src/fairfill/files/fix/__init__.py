"""This package reads logs of drop copies, and writes allocation instructions for a file of bookings."""
