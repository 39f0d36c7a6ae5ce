# Run a JAGS or Stan model for each seed of the job in the first file; write to the second.
files <- commandArgs(trailingOnly = TRUE)
job <- jsonlite::fromJSON(files[1])
core_seconds <- function() sum(proc.time()[1:2])

if (endsWith(job$model, ".stan")) {
  compiled <- rstan::stan_model(job$model, boost_lib = "/usr/include")
  run <- function(seed) {
    fit <- rstan::sampling(compiled, job$data, chains = 4, cores = 1, seed = seed, refresh = 0,
                           pars = job$names, control = list(adapt_delta = job$adapt_delta))
    draws <- rstan::extract(fit, permuted = FALSE)
    list(draws = sapply(job$names, function(name) t(draws[, , name]), simplify = FALSE),
         seconds = sum(rstan::get_elapsed_time(fit)), divergences = rstan::get_num_divergent(fit))
  }
} else {
  run <- function(seed) {
    inits <- lapply(1:4, function(chain) list(
      time_scale = 2000 + 400 * chain, rate = 25 - 2 * chain,
      .RNG.name = "base::Mersenne-Twister", .RNG.seed = 10 * seed + chain))
    model <- rjags::jags.model(job$model, job$data, inits, n.chains = 4, n.adapt = 0, quiet = TRUE)
    started <- core_seconds()
    rjags::adapt(model, 1000, end.adaptation = TRUE, progress.bar = "none")
    draws <- rjags::jags.samples(model, job$names, job$iterations, progress.bar = "none")
    list(draws = lapply(draws, function(x) t(x[1, , ])), seconds = core_seconds() - started,
         divergences = 0)
  }
}
jsonlite::write_json(lapply(job$seeds, run), files[2], digits = 8, auto_unbox = TRUE)
