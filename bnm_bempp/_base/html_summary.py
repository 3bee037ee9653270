from .wording import Rows as Rows
from .wording import html_summary as html_summary
