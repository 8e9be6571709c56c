"""What a tariff file says, as a rate schedule for the year."""
