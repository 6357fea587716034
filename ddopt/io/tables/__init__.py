"""Read tables of numbers as people save them. The entry point is `read.read_columns`.

read      opens the file in its format
foreign   names the kinds of file that are not read
workbook  gives the rows of a workbook's sheets
headings  says which columns are wanted, and finds them
account   decides which lines are read, and tells of all others and of the ignored columns
rows      turns the lines that are read into columns
cells     turns the text of one cell into a number
summary   finds a row of totals or means by its numbers
screen    deals with missing values and marks for no data, and converts units
"""
