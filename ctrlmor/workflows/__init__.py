"""What is built on the layers below: validation, comparison, and reduction of whole diagrams."""
