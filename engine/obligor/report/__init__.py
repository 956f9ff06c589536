"""What people read: pages, charts and terminal tables. It is given results, and computes none."""
