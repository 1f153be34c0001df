"""A retailer's network of facilities and sales tax, after Houde, Newberry and Seim."""
