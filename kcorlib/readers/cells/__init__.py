"""Reading dates, numbers, births and labels as people write them."""
