"""Link single-stock fish assessments through a shared index of cohort strength."""
