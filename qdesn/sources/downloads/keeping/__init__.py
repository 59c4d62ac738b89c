"""What has been fetched, and when to fetch again."""
