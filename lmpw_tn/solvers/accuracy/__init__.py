"""Control of accuracy by runs of rising precision, for any tensor-network backend."""
