"""What the `trackkit` command runs inside a lesson's kernel, one module for each purpose."""
