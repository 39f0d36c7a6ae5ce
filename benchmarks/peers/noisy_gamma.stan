// The noisy gamma process under complete pooling, with latent increments, vectorised.
data {
  int<lower=1> units;
  int<lower=1> steps;
  vector[steps] y[units];
  vector[steps] dt;
  real prior[5];  // location and scale of mu; degrees of freedom and scale of nu; limit of sigma
}
parameters {
  real<lower=0> mu;
  real<lower=0> nu;
  real<lower=0, upper=prior[5]> sigma;
  vector<lower=0>[steps] growth[units];
}
model {
  vector[steps] shape = dt / square(nu);
  mu ~ normal(prior[1], prior[2]);
  nu ~ student_t(prior[3], 0, prior[4]);
  for (j in 1:units) {
    growth[j] ~ gamma(shape, inv(mu * square(nu)));
    y[j] ~ normal(cumulative_sum(growth[j]), sigma);
  }
}
