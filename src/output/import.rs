//! The results of `redd import`.

use super::Present;
use super::terminal::{Table, paragraphs};
use crate::command::Conclusion;
use crate::command::import::Import;
use crate::store::document::Document;
use crate::words::{count, fixed, only_if, portable, significant};

impl Present for Import {
    fn fields(&self, document: Document) -> Document {
        let import = &self.import;
        document
            .field("spec", portable(&self.spec))
            .field("files", &self.files)
            .field("tidied", import.parts.is_some())
            .field("equations", import.parts.map(|(equations, _)| equations))
            .field("procedural_steps", import.parts.map(|(_, steps)| steps))
            .field("points", import.points)
            .field("phases", import.phases)
            .field("objective_difference", import.objective_difference)
            .field("gradient_difference", import.gradient_difference)
            .rows("comparisons", &self.comparisons)
    }

    fn summary(&self, _: &Conclusion, _: bool) -> String {
        let import = &self.import;
        let form = match import.parts {
            Some((equations, 0)) => {
                format!("{}, and no procedural block", count(equations, "equation"))
            }
            Some((equations, steps)) => format!(
                "{}, and a procedural block of {}",
                count(equations, "equation"),
                count(steps, "step")
            ),
            None => {
                "the procedure as translated, since no tidier form could be shown to be the same"
                    .into()
            }
        };
        let mut text = format!(
            "Wrote {} and {}.\nIt has {form}.\n\n",
            self.spec.display(),
            count(self.files.len() - 1, "data file")
        );
        let phases = format!(" in each of {} phases", import.phases);
        let phases = only_if(import.phases != 1, phases);
        text += &format!(
            "It agrees with the untidied translation at {} points{phases}:\nthe largest relative difference is {} in the objective, and {} in the gradient.\n",
            import.points,
            significant(import.objective_difference, 2),
            significant(import.gradient_difference, 2),
        );
        let mut table = Table::new(&[
            "compared with",
            "where",
            ">its objective",
            ">the spec's",
            "",
        ]);
        for each in &self.comparisons {
            let verdict = if each.agrees { "agrees" } else { "DIFFERS" };
            let [expected, objective] = [each.expected, each.objective].map(|x| fixed(x, 6));
            table.row([&each.against, each.at, &expected, &objective, verdict]);
        }
        paragraphs([text, table.to_string()])
    }
}
