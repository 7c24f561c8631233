"""FIX in files: logs of drop copies in, and allocation instructions for a file of bookings out."""
