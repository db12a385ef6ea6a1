"""Pictures of models and results. Nothing here imports matplotlib until a picture is asked for."""
