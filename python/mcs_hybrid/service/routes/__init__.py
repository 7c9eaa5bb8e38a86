"""The service's HTTP routes, with their authentication and their OpenAPI document."""
