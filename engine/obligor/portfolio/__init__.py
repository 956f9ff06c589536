"""Made-up portfolios, and the module name under which old pickles hold a rating scale."""
