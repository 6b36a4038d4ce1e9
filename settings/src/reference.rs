//! The reference page's tables, in Markdown.

use crate::Table;
use crate::setting::{Access, Setting};
use crate::source::conf;

impl<C: Clone + Default + 'static> Table<C> {
    /// Every directive, under third-level headings.
    pub fn reference(&self) -> String {
        self.page(|cells| table_line(&cells))
    }

    /// The same for a program without `CONFIG SET`: it doesn't say what can change at run time.
    pub fn start_up_reference(&self) -> String {
        self.page(|[name, value, default, _, meaning]| table_line(&[name, value, default, meaning]))
    }

    fn page(&self, line: fn([String; 5]) -> String) -> String {
        let defaults = C::default();
        let mut page = String::new();
        let mut sections = Vec::new();
        for row in &self.rows {
            if !sections.contains(&row.section) {
                sections.push(row.section);
            }
        }
        for section in sections {
            page += &format!("### {section}\n\n");
            page +=
                &line(["directive", "value", "default", "at run time", "meaning"].map(Into::into));
            page += &line(["---"; 5].map(Into::into));
            for row in self.rows.iter().filter(|row| row.section == section) {
                page += &line(cells(row, &defaults));
            }
            page += "\n";
        }

        page += "### Other directives of Redis\n\n| directives | outcome | why |\n|---|---|---|\n";
        for foreign in &self.foreign {
            let names = foreign.names.iter().copied().filter(|name| self.row(name).is_none());
            let outcome = if foreign.refused { "error" } else { "warning" };
            page += &table_line(&[code_list(names), outcome.into(), foreign.why.into()]);
        }
        page
    }
}

fn cells<C: 'static>(row: &Setting<C>, defaults: &C) -> [String; 5] {
    let lines = row.field.lines(defaults);
    let lines: Vec<_> = lines.iter().map(|args| conf::format("", args)).collect();
    let at_run_time = match row.access {
        Access::Mutable => "yes",
        Access::Protected => "protected",
        Access::Immutable | Access::FileOnly => "no",
    };
    let meaning = match row.doc.trim() {
        "" if row.no_effect.is_some() => "No effect.",
        doc => doc,
    };
    [
        code_list(row.names()),
        row.field.syntax(),
        code_list(lines.iter().map(|line| line.trim())),
        at_run_time.into(),
        meaning.into(),
    ]
}

fn code_list<'a>(items: impl Iterator<Item = &'a str>) -> String {
    items.map(|item| format!("`{item}`")).collect::<Vec<_>>().join(", ")
}

fn table_line(cells: &[String]) -> String {
    let cells: Vec<_> = cells.iter().map(|cell| cell.replace('|', "\\|")).collect();
    format!("| {} |\n", cells.join(" | "))
}
