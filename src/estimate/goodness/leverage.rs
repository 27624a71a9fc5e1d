//! How many of the parameters each term pays for.

use crate::derive::Compiled;
use crate::estimate::Fit;

impl Fit {
    /// For each term, the trace of its Hessian times the covariance: the sum of its observations' leverages.
    /// Over all the terms that is the number of parameters. `None` without a covariance, or with random effects.
    pub fn leverages(&self) -> Option<Vec<f64>> {
        /// In standard errors.
        const STEP: f64 = 1e-3;
        let model = self.model();
        let root = self.root.as_ref().filter(|_| !model.has_random_effects())?;
        let terms: Vec<_> = model.terms.iter().map(|term| term.value).collect();
        let compiler = &self.engine().spec.compiler;
        let mut evaluator =
            Compiled::new(&model.graph, &model.inputs(), &terms, compiler).evaluator();
        let mut leverages = vec![0.0; terms.len()];
        for direction in root.column_iter() {
            for step in [-STEP, STEP] {
                let moved = self
                    .optimum
                    .x
                    .iter()
                    .zip(&direction)
                    .map(|(x, along)| x + step * along);
                evaluator.run(&moved.collect::<Vec<_>>());
                for (at, leverage) in leverages.iter_mut().enumerate() {
                    *leverage += (evaluator.output(at) - self.terms[at].value) / (STEP * STEP);
                }
            }
        }
        Some(leverages)
    }
}
