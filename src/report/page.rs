//! Builds the HTML. Every method takes plain text, so nothing that a user wrote can become markup.

use super::markup::Escaped;
use super::plot::Plot;
use crate::words::{count, joined, only_if, significant};

/// These keep the page of a very large model quick to open.
const MOST_PLOT_BYTES: usize = 2_500_000;
const MOST_ROWS: usize = 6000;
const MOST_ROWS_IN_A_TABLE: usize = 1000;

type Row = Vec<String>;

#[derive(Default)]
pub struct Page {
    body: String,
    /// Where the list of sections goes, and their titles.
    contents_at: usize,
    sections: Vec<&'static str>,
    /// Each plot's file name and SVG.
    pub plots: Vec<(String, String)>,
    plot_bytes: usize,
    rows: usize,
}

#[derive(Clone, Copy)]
pub enum Tone {
    Good,
    Bad,
    Warning,
    Note,
}

impl Page {
    fn element(&mut self, tag: &str, attributes: &str, text: &str) {
        if !text.is_empty() {
            self.body += &format!("<{tag}{attributes}>{}</{tag}>\n", Escaped(text));
        }
    }

    fn prose(&mut self, attributes: &str, text: &str) {
        if !text.is_empty() {
            self.body += &format!("<p{attributes}>{}</p>\n", with_code(text));
        }
    }

    pub fn section(&mut self, title: &'static str) {
        self.sections.push(title);
        self.element("h2", &format!(" id=\"{}\"", slug(title)), title);
    }

    /// Writes the opening, which goes above the list of sections.
    pub fn prepend(&mut self, opening: impl FnOnce(&mut Self)) {
        let sections = std::mem::take(&mut self.body);
        opening(self);
        self.contents_at = self.body.len();
        self.body += &sections;
    }

    pub fn heading(&mut self, text: &str) {
        self.element("h3", "", text);
    }

    pub fn paragraph(&mut self, text: &str) {
        self.prose("", text);
    }

    pub fn remark(&mut self, text: &str) {
        self.prose(" class=\"remark\"", text);
    }

    pub fn listing(&mut self, text: &str) {
        self.element("pre", "", text);
    }

    /// A coloured box. Its lead says in words what the colour does.
    pub fn callout(&mut self, tone: Tone, lead: &str, text: &str, remark: &str) {
        let class = ["good", "bad", "warning", "note"][tone as usize];
        let (lead, text) = (Escaped(lead), with_code(text));
        self.body += &format!("<div class=\"box {class}\"><p><strong>{lead}</strong> {text}</p>");
        self.remark(remark);
        self.body += "</div>\n";
    }

    /// Folded away on a screen, and open in print.
    pub fn folded(&mut self, summary: &str, content: impl FnOnce(&mut Self)) {
        self.body += "<details>";
        self.element("summary", "", summary);
        content(self);
        self.body += "</details>\n";
    }

    /// A header that starts with `>` marks a column of numbers. Blank columns are left out.
    pub fn table(&mut self, headers: &[impl AsRef<str>], rows: impl IntoIterator<Item = Row>) {
        let headers: Vec<_> = headers.iter().map(AsRef::as_ref).collect();
        self.write_table(&headers, &mut rows.into_iter());
    }

    fn write_table(&mut self, headers: &[&str], rest: &mut dyn Iterator<Item = Row>) {
        let room = MOST_ROWS.saturating_sub(self.rows);
        let rows: Vec<_> = rest.take(room.clamp(30, MOST_ROWS_IN_A_TABLE)).collect();
        let used = |&column: &usize| rows.iter().any(|row| !row[column].is_empty());
        let columns: Vec<_> = (0..headers.len()).filter(used).collect();
        if columns.is_empty() {
            return;
        }
        let line = |tag: &str, cells: &dyn Fn(usize) -> String| {
            let cell = |&column: &usize| {
                let class = only_if(headers[column].starts_with('>'), " class=\"n\"");
                format!("<{tag}{class}>{}</{tag}>", Escaped(&cells(column)))
            };
            format!("<tr>{}</tr>\n", joined(columns.iter().map(cell), ""))
        };
        let name = |at: usize| headers[at].strip_prefix('>').unwrap_or(headers[at]);
        let head = line("th", &|at| name(at).to_owned());
        self.body += &format!("<div class=\"scroll\"><table><thead>{head}</thead>");
        for row in &rows {
            self.body += &line("td", &|at| row[at].clone());
        }
        self.body += "</table></div>\n";
        self.rows += rows.len();
        if let more @ 1.. = rest.count() {
            let more = count(more, "more row");
            self.remark(&format!("The saved CSV files have {more}."));
        }
    }

    /// Plots side by side under one caption. `name` starts the names of their files.
    pub fn figure(&mut self, name: &str, plots: &[Plot], across: usize, caption: &str) {
        if plots.is_empty() {
            return;
        }
        if self.plot_bytes > MOST_PLOT_BYTES {
            return self.remark("These plots are left out, to keep the page small.");
        }
        self.body += &format!("<figure><div class=\"plots across{across}\">\n");
        for plot in plots {
            let svg = plot.to_svg(across);
            self.body += &svg;
            self.plot_bytes += svg.len();
            let stem = slug(&format!("{name} {}", plot.title));
            let numbered = (2..).map(|number| format!("{stem}-{number}.svg"));
            let mut names = std::iter::once(format!("{stem}.svg")).chain(numbered);
            let file = names.find(|name| self.plots.iter().all(|(taken, _)| taken != name));
            self.plots.extend(file.map(|file| (file, svg)));
        }
        self.body += "</div>";
        if !caption.is_empty() {
            self.body += &format!("<figcaption>{}</figcaption>", with_code(caption));
        }
        self.body += "</figure>\n";
    }

    pub fn to_html(&self, title: &str) -> String {
        let link = |title: &&str| format!("<a href=\"#{}\">{title}</a>", slug(title));
        let contents: String = self.sections.iter().map(link).collect();
        let (opening, sections) = self.body.split_at(self.contents_at);
        format!(
            "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <meta http-equiv=\"Content-Security-Policy\" \
             content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
             <title>{title}</title>\n<style>\n{}</style></head><body>\n<h1>{title}</h1>\n\
             {opening}<nav>{contents}</nav>\n{sections}\
             <footer>Made by Redd {}.</footer>\n</body></html>\n",
            include_str!("style.css"),
            env!("CARGO_PKG_VERSION"),
            title = Escaped(title),
        )
    }
}

/// Messages put names between backticks.
fn with_code(text: &str) -> String {
    if !text.matches('`').count().is_multiple_of(2) {
        return Escaped(text).to_string();
    }
    let part = |(at, part): (usize, &str)| match at % 2 {
        1 => format!("<code>{}</code>", Escaped(part)),
        _ => Escaped(part).to_string(),
    };
    text.split('`').enumerate().map(part).collect()
}

/// A name that is safe for a file on any system, and for a link.
fn slug(text: &str) -> String {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    let mut slug = joined(words.filter(|word| !word.is_empty()), "-");
    slug.truncate(80);
    slug.to_ascii_lowercase()
}

/// Two plots, or one, have room to be larger than three.
pub fn across(plots: usize) -> usize {
    if matches!(plots, 1 | 2 | 4) { 2 } else { 3 }
}

/// What to add to a caption when not all could be drawn.
pub fn of_total(shown: usize, total: usize) -> String {
    let remark = format!(" The first {shown} of {total} are shown.");
    only_if(shown < total, remark)
}

/// Blank for NaN.
pub fn figure(value: f64, digits: usize) -> String {
    only_if(!value.is_nan(), significant(value, digits))
}
