"""The envelope M·g of a proposal that the user gives."""
