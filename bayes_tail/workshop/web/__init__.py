"""The web app: its server, its routes and their guard. The pages are in ../static."""
