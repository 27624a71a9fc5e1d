// specs/kuskokwim/revised.redd for ADMB, with its observations in long form.
// The bounds and starts are those that ADF&G publishes.
DATA_SECTION
  init_int years
  init_int scales
  init_int rows
  init_vector harvest(1,years)
  init_vector least_log_run(1,years)
  init_matrix scale_settings(1,3,1,scales) // start, lower, upper
  // source (weir, aerial, fishery, mark-recapture), year, scale, observation, known cv
  init_matrix observations(1,rows,1,5)
  vector greatest_log_run(1,years)
  vector lower(1,scales)
  vector upper(1,scales)
  !! greatest_log_run = log(500000.0); lower = scale_settings(2); upper = scale_settings(3);

PARAMETER_SECTION
  init_bounded_number_vector log_run(1,years,least_log_run,greatest_log_run,1)
  init_bounded_number_vector log_scale(1,scales,lower,upper,1)
  init_bounded_vector log_cv(1,3,-10,1,1)
  objective_function_value total

INITIALIZATION_SECTION
  log_run 12.5

PRELIMINARY_CALCS_SECTION
  for (int s = 1; s <= scales; s++) log_scale(s) = scale_settings(1,s);

PROCEDURE_SECTION
  dvar_vector log_escapement(1,years);
  for (int y = 1; y <= years; y++) log_escapement(y) = log(exp(log_run(y)) - harvest(y));
  dvar_vector variance = log(1.0 + exp(2.0 * log_cv));
  dvar_vector log_variance = log(variance);
  for (int i = 1; i <= rows; i++)
  {
    int source = int(observations(i,1)), y = int(observations(i,2)), s = int(observations(i,3));
    double seen = log(observations(i,4));
    if (source == 4)
    {
      double known = log(1.0 + square(observations(i,5)));
      total += 0.5 * square(seen - log_run(y)) / known + 0.5 * log(known);
    }
    else
    {
      dvariable fitted = source == 3 ? log_run(y) + log_scale(s) : log_escapement(y) - log_scale(s);
      total += 0.5 * (square(seen - fitted) / variance(source) + log_variance(source));
    }
    total += seen + 0.5 * log(2.0 * M_PI);
  }
