//! Small pieces of HTML and SVG.

use std::ops::Range;

/// Makes any text safe as content and as an attribute's value.
pub(super) fn escape(text: &str) -> String {
    let entities = [("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ("\"", "&quot;"), ("'", "&#39;")];
    entities.iter().fold(text.to_owned(), |text, (mark, entity)| text.replace(mark, entity))
}

/// Three significant figures.
pub(super) fn figure(value: f64) -> String {
    match value.abs() {
        0.0 => "0".to_owned(),
        size if !size.is_finite() => "–".to_owned(),
        size if !(1e-5..1e7).contains(&size) => format!("{value:.2e}"),
        size => format!("{value:.*}", (2.0 - size.log10().floor()).max(0.0) as usize),
    }
}

/// Cells are text; the columns `numeric` are set to the right. Without rows there is no table.
pub(super) fn table(head: &[&str], numeric: Range<usize>, rows: impl Iterator<Item = Vec<String>>) -> String {
    let row = |tag: &str, cells: Vec<String>| {
        let cell = |(column, text): (usize, &String)| {
            let class = if numeric.contains(&column) { " class=\"number\"" } else { "" };
            format!("<{tag}{class}>{}</{tag}>", escape(text))
        };
        format!("<tr>{}</tr>\n", cells.iter().enumerate().map(cell).collect::<String>())
    };
    let head = row("th", head.iter().map(|&name| name.to_owned()).collect());
    let body: String = rows.map(|cells| row("td", cells)).collect();
    if body.is_empty() { body } else { format!("<div class=\"scroll\"><table>{head}{body}</table></div>") }
}

/// An SVG path through points in pixels, broken at any that is not finite.
pub(super) fn path(class: &str, points: impl IntoIterator<Item = [f64; 2]>) -> String {
    let (mut data, mut command) = (String::new(), 'M');
    for point in points {
        if point.iter().all(|value| value.is_finite()) {
            let [x, y] = point.map(|value| value.clamp(-1e5, 1e5));
            data += &format!("{command}{x:.1} {y:.1}");
            command = ' ';
        } else {
            command = 'M';
        }
    }
    format!("<path class=\"{class}\" d=\"{data}\"/>")
}

pub(super) fn label(class: &str, [x, y]: [f64; 2], text: &str) -> String {
    format!("<text class=\"{class}\" x=\"{x:.1}\" y=\"{y:.1}\">{}</text>", escape(text))
}

/// The least of 1, 2 and 5 times a power of ten that is at least `value`.
pub(super) fn round_up(value: f64) -> f64 {
    let power = 10_f64.powf(value.log10().floor());
    let rounds = [1.0, 2.0, 5.0].map(|digit| digit * power);
    rounds.into_iter().find(|round| *round >= value).unwrap_or(10.0 * power)
}

/// A linear map from data to pixels.
#[derive(Clone, Copy)]
pub(super) struct Ruler {
    pub data: [f64; 2],
    pub pixels: [f64; 2],
}

impl Ruler {
    pub fn place(&self, value: f64) -> f64 {
        let ([low, high], [from, to]) = (self.data, self.pixels);
        from + (value - low) / (high - low) * (to - from)
    }

    /// Round values at least `apart` pixels from each other, as pixels and labels.
    fn ticks(self, apart: f64) -> impl Iterator<Item = (f64, String)> {
        let [low, high] = self.data;
        let step = round_up((high - low) * apart / (self.pixels[1] - self.pixels[0]).abs());
        let decimals = (-step.log10().floor()).clamp(0.0, 9.0) as usize;
        let values = (0..50).map(move |count| ((low / step).ceil() + f64::from(count)) * step + 0.0);
        values
            .take_while(move |value| *value <= high)
            .map(move |value| (self.place(value), format!("{value:.decimals$}")))
    }
}

/// A whole plot: the grid with its labels, and `content` cut to the axes.
pub(super) fn plot(title: &str, x: Ruler, y: Ruler, apart: [f64; 2], content: &str) -> String {
    let ([left, right], [bottom, top]) = (x.pixels, y.pixels);
    let mut grid = String::new();
    for (at, text) in x.ticks(apart[0]) {
        grid += &(path("grid", [[at, top], [at, bottom]]) + &label("tick x", [at, bottom + 15.0], &text));
    }
    for (at, text) in y.ticks(apart[1]) {
        grid += &(path("grid", [[left, at], [right, at]]) + &label("tick y", [left - 6.0, at + 4.0], &text));
    }
    let (width, height) = (right - left, bottom - top);
    let area = format!("x=\"{left}\" y=\"{top}\" width=\"{width:.1}\" height=\"{height:.1}\"");
    format!(
        "<svg role=\"img\" aria-label=\"{}\" viewBox=\"0 0 {:.0} {:.0}\">{grid}<rect class=\"frame\" {area}/>\
         <svg {area} viewBox=\"{left} {top} {width:.1} {height:.1}\">{content}</svg></svg>\n",
        escape(title),
        right + 12.0,
        bottom + 22.0,
    )
}

/// The least and the greatest finite value.
pub(super) fn extent(values: impl Iterator<Item = f64> + Clone) -> [f64; 2] {
    let finite = values.filter(|value| value.is_finite());
    [finite.clone().reduce(f64::min), finite.reduce(f64::max)].map(Option::unwrap_or_default)
}
