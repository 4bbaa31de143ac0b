"""The `.epi` language: text to lines, lines to statements, statements to a Model."""
