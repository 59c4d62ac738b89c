"""Asking a service: the HTTP client, retries and quotas."""
