"""What every job needs: its arguments and report, storage, errors and the JVM."""
