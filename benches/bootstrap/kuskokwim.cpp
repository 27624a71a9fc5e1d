// Kuskokwim River Chinook salmon run reconstruction, 2018 revision, for TMB.
// Observations arrive in long form, on the log scale, with zero-based indices.
// Constants are dropped. DATA_UPDATE lets a replicate reuse the tape.
#include <TMB.hpp>

// Normal negative log likelihood of residuals that share one lognormal CV.
template <class Type>
Type pooled_nll(const vector<Type>& resid, Type log_cv) {
  Type var = log(Type(1) + exp(Type(2) * log_cv));
  return Type(0.5) * (Type(resid.size()) * log(var) + resid.square().sum() / var);
}

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(harvest);
  DATA_VECTOR(weir_obs);    DATA_IVECTOR(weir_year);    DATA_IVECTOR(weir_site);
  DATA_VECTOR(aerial_obs);  DATA_IVECTOR(aerial_year);  DATA_IVECTOR(aerial_site);
  DATA_VECTOR(cpue_obs);    DATA_IVECTOR(cpue_year);    DATA_IVECTOR(cpue_gear);
  DATA_VECTOR(inriver_obs); DATA_IVECTOR(inriver_year); DATA_VECTOR(inriver_var);
  DATA_UPDATE(weir_obs);
  DATA_UPDATE(aerial_obs);
  DATA_UPDATE(cpue_obs);
  DATA_UPDATE(inriver_obs);
  DATA_UPDATE(inriver_var);

  PARAMETER_VECTOR(log_trun);
  PARAMETER_VECTOR(log_wesc);
  PARAMETER_VECTOR(log_aesc);
  PARAMETER_VECTOR(log_q);
  PARAMETER(log_cvw);
  PARAMETER(log_cva);
  PARAMETER(log_cvq);

  vector<Type> run = exp(log_trun);
  vector<Type> escapement = run - harvest;
  vector<Type> log_esc = log(escapement);

  vector<Type> r_weir = weir_obs - log_esc(weir_year) + log_wesc(weir_site);
  vector<Type> r_aerial = aerial_obs - log_esc(aerial_year) + log_aesc(aerial_site);
  vector<Type> r_cpue = cpue_obs - log_trun(cpue_year) - log_q(cpue_gear);
  vector<Type> r_inriver = inriver_obs - log_trun(inriver_year);

  Type nll_weir = pooled_nll(r_weir, log_cvw);
  Type nll_aerial = pooled_nll(r_aerial, log_cva);
  Type nll_cpue = pooled_nll(r_cpue, log_cvq);
  Type nll_inriver = Type(0.5) * (r_inriver.square() / inriver_var).sum();

  REPORT(r_weir);
  REPORT(r_aerial);
  REPORT(r_cpue);
  REPORT(r_inriver);
  return nll_weir + nll_aerial + nll_cpue + nll_inriver;
}
