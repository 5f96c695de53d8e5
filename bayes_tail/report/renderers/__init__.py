"""A document as HTML, a PDF or a workbook."""
