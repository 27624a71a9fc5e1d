//! Statements of a multivariate normal. Cells that are missing from an observation are integrated out.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::statement::{Statements, weight_of};
use crate::diagnostic::Span;
use crate::distribution::{Family, Gaussian};
use crate::graph::Matrix;
use crate::lower::stop::Lowered;
use crate::lower::value::{Index, IndexedMatrix, Value};
use crate::syntax::Role;

/// The last matrix of a term, and the work on it for each set of cells that are present.
#[derive(Default)]
pub struct Gaussians {
    matrix: Option<Rc<IndexedMatrix>>,
    by_cells: FxHashMap<Vec<usize>, Rc<Gaussian>>,
}

impl Statements<'_, '_> {
    pub(super) fn gaussian_statement(
        &mut self,
        keys: &[i64],
        left: &Value,
        inputs: &[Value],
    ) -> Lowered<()> {
        let (form, declared) = (self.form, self.form.declared);
        let Some(whole) = self.along(left)? else {
            return Ok(());
        };
        let is_present = |&at: &usize| !matches!(whole.get(at), Value::Missing(..));
        let present: Vec<usize> = (0..whole.len()).filter(is_present).collect();
        let index = Index::of(
            whole.index.dimension,
            &present
                .iter()
                .map(|&at| whole.index.key(at))
                .collect::<Vec<_>>(),
        );
        let [left, mean] = [left, &inputs[0]].map(|value| match value {
            Value::Array(array)
                if present.len() < whole.len() && array.index.matches(&whole.index) =>
            {
                self.values.array(
                    index.clone(),
                    present.iter().map(|&at| array.get(at)).collect(),
                )
            }
            _ => value.clone(),
        });
        let along = self.along(&left)?;
        let (x, mut canonical) = (
            self.left_side(&left)?,
            self.argument(form.family, &form.inputs[0], &mean, along)?,
        );
        self.values.graph().origin = declared.distribution.id;
        let gaussian = self.gaussian(&inputs[1], &whole.index, present)?;
        let value = gaussian
            .negative_log_density(&self.exprs(&x), &self.exprs(&canonical))
            .node;
        if declared.role == Role::Observe {
            self.verify_observation(&left, &x, &[], None)?;
        }
        let weight = weight_of(
            self.values,
            self.options,
            self.term,
            declared.weight.as_ref().zip(inputs.last()),
        )?;
        self.values.count_evaluations(gaussian.arguments.len());
        canonical.extend_from_slice(&gaussian.arguments);
        self.push(keys, x, canonical, [None; 2], value, weight);
        Ok(())
    }

    pub(super) fn verify_positive_definite(&mut self, given: &Value, span: &Span) -> Lowered<()> {
        let matrix = self.values.matrix(given, span)?;
        if !self.values.have_same_members(&matrix.rows, &matrix.columns) {
            return Err(self
                .values
                .dimensions
                .mismatch(&matrix.columns, &matrix.rows, span)
                .into());
        }
        self.values.verify_symmetric(&matrix, span)?;
        let builder = &self.values.builder;
        match Gaussian::new(builder, &matrix.entries, Family::MultivariateNormal)
            .is_positive_definite(builder)
        {
            true => Ok(()),
            false => Err(self
                .values
                .unsound(&matrix.entries, "not positive definite", span)),
        }
    }

    fn gaussian(
        &mut self,
        given: &Value,
        along: &Index,
        present: Vec<usize>,
    ) -> Lowered<Rc<Gaussian>> {
        let (family, span) = (self.form.family, &self.form.inputs[1].expr.span);
        let matrix = self.values.matrix(given, span)?;
        if let Some(index) = [&matrix.rows, &matrix.columns]
            .into_iter()
            .find(|index| !self.values.have_same_members(index, along))
        {
            return Err(self.values.dimensions.mismatch(index, along, span).into());
        }
        if !self
            .gaussians
            .matrix
            .replace(Rc::clone(&matrix))
            .is_some_and(|last| Rc::ptr_eq(&last, &matrix))
        {
            self.values.verify_symmetric(&matrix, span)?;
            self.gaussians.by_cells.clear();
        }
        if let Some(known) = self.gaussians.by_cells.get(&present) {
            return Ok(Rc::clone(known));
        }
        let (own, has_gaps) = (&matrix.entries, present.len() < along.len());
        if family == Family::MultivariateNormal || has_gaps {
            self.values.verify_dense(own, span)?;
        }
        let builder = &self.values.builder;
        let among = |matrix: &Matrix| matrix.among(&builder.view(), &present);
        let gaussian = match (has_gaps, family) {
            (false, _) => Gaussian::new(builder, own, family),
            // It is the covariance whose rows and columns can be dropped.
            (_, Family::MarkovField) => Gaussian::new(
                builder,
                &among(&own.inverse(builder).1).inverse(builder).1,
                family,
            ),
            _ => Gaussian::new(builder, &among(own), family),
        };
        // A NaN that comes from the start values is traced to its cause later, by the model.
        let is_traced = !own.is_finite(&builder.view()) && own.varies(&builder.view());
        // Of a covariance, only the cells that are present matter.
        let is_definite = match family {
            Family::MarkovField => own.is_definite(&builder.view()),
            _ => among(own).is_definite(&builder.view()),
        };
        if !(is_definite && gaussian.is_positive_definite(builder) || is_traced) {
            return Err(self.values.unsound(own, "not positive definite", span));
        }
        Ok(Rc::clone(
            self.gaussians
                .by_cells
                .entry(present)
                .or_insert(Rc::new(gaussian)),
        ))
    }
}
