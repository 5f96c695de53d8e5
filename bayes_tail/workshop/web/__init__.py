"""The web app: its server, routes and guard, and what each person may see. The pages are in ../static."""
