//! Aligned columns without borders, with room for a remark under a row.

use std::fmt::Display;

use anstyle::Style;

use super::style::paint;

const GAP: usize = 2;

#[derive(Default)]
pub(crate) struct Table {
    lines: Vec<Line>,
}

pub(crate) struct Cell {
    style: Style,
    text: String,
}

enum Line {
    Row(Vec<Cell>),
    Remark(String),
}

impl Cell {
    pub(crate) fn new(style: Style, text: impl Display) -> Self {
        Self { style, text: text.to_string() }
    }

    fn width(&self) -> usize {
        self.text.chars().count()
    }
}

impl Table {
    pub(crate) fn row(&mut self, cells: impl IntoIterator<Item = Cell>) {
        self.lines.push(Line::Row(cells.into_iter().collect()));
    }

    /// A line that has no columns, and does not widen any.
    pub(crate) fn remark(&mut self, painted: String) {
        self.lines.push(Line::Remark(painted));
    }

    pub(crate) fn draw(&self, indent: &str) -> String {
        let mut out = String::new();
        for line in &self.lines {
            out += indent;
            match line {
                Line::Remark(painted) => out += painted,
                Line::Row(cells) => {
                    let mut padding = 0;
                    for (column, cell) in cells.iter().enumerate() {
                        if cell.width() > 0 {
                            out += &" ".repeat(std::mem::take(&mut padding));
                            out += &paint(cell.style, &cell.text);
                        }
                        padding += self.width(column) - cell.width() + GAP;
                    }
                }
            }
            out.push('\n');
        }
        out
    }

    fn width(&self, column: usize) -> usize {
        let widths = self.lines.iter().filter_map(|line| match line {
            Line::Row(cells) => cells.get(column).map(Cell::width),
            Line::Remark(_) => None,
        });
        widths.max().unwrap_or(0)
    }
}
