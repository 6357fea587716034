"""Read tables of numbers as people save them. The entry point is `read.read_columns`.

read      opens the file in its format, and screens the values for missing data
headings  says which columns are wanted, and finds them
rows      turns the rows under the headings into columns
cells     turns the text of one cell into a number
"""
