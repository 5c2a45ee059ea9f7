"""Speed beside GTSAM, at scale, and against another build."""
